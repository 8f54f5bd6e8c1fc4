microhttpd = dependency('libmicrohttpd', version: '>= 0.9.72')

common_http_sources = files(
  'exchange.c',
  'framing.c',
  'headers.c',
  'linger.c',
  'loop.c',
  'monitor.c',
  'server.c',
  'service.c',
  'stack.c',
  'url.c',
)

common_http = declare_dependency(
  link_with: static_library('common-http', common_http_sources, dependencies: [common, microhttpd]),
  dependencies: [common, microhttpd],
)
