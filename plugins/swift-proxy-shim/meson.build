subdir('repair')

shim_sources = files(
  'cluster/auth.c',
  'cluster/call.c',
  'cluster/copy.c',
  'cluster/engine.c',
  'cluster/mirror.c',
  'cluster/names.c',
  'cluster/path.c',
  'cluster/service.c',
  'hints/belief.c',
  'hints/hint.c',
  'hints/ledger.c',
  'hints/notice.c',
)

shim_needs = [common_http, dependency('libcurl'), dependency('libcrypto')]
shim = declare_dependency(
  link_with: static_library('shim', shim_sources, repair_sources, dependencies: shim_needs),
  dependencies: shim_needs,
)
