subdir('protocol')
subdir('pools')
subdir('move')
subdir('lib')

placement_sources = files(
  'input/csv.c',
  'input/json_rows.c',
  'input/sheet.c',
  'replay/history.c',
  'replay/replay.c',
)

placement_dependencies = [common_ceph, mover]
placement = declare_dependency(
  link_with: static_library('placement', placement_sources, dependencies: placement_dependencies),
  dependencies: placement_dependencies,
)

executable('tenantry-placement', 'main.c', dependencies: placement, install: true)
