# transfer.h says why one file is C++.
add_languages('cpp', native: false)

mover = declare_dependency(
  link_with: static_library('mover',
    files(
      'batch.c',
      'command.c',
      'cutover.c',
      'extents.c',
      'image_copy.c',
      'images.c',
      'journal.c',
      'ledger.c',
      'move.c',
      'mover.c',
      'objects.c',
      'obstacles.c',
      'report.c',
      'transfer.cc',
    ),
    dependencies: pools,
    override_options: 'cpp_std=c++17',
  ),
  dependencies: pools,
)
