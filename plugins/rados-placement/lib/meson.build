libtenantry_symbols = meson.current_source_dir() / 'libtenantry.map'

libtenantry_shared = shared_library('tenantry',
  files('handle.c', 'images.c', 'listener.c', 'listing.c', 'objects.c', 'view.c'),
  dependencies: pools,
  link_args: '-Wl,--version-script=' + libtenantry_symbols,
  link_depends: libtenantry_symbols,
  version: '1.0.0',
  install: true,
)
install_headers('tenantry.h')

# Named by hand, so that the static libraries inside it stay out of the file.
import('pkgconfig').generate(
  name: 'tenantry',
  description: 'Finds the pools of a Tenantry tenant, and follows it when it moves',
  libraries: ['-L${libdir}', '-ltenantry', '-lrados', '-lrbd'],
)

# For code that uses the public interface only: #include <tenantry.h>
libtenantry = declare_dependency(
  link_with: libtenantry_shared,
  include_directories: include_directories('.'),
  dependencies: [rados, rbd],
)

executable('guestbook', meson.project_source_root() / 'examples/libtenantry/guestbook.c',
  dependencies: libtenantry)
