core_sources += files(
  'adaptive.c',
  'capacity.c',
  'demand.c',
  'flood.c',
  'paper.c',
  'shares.c',
  'terms.c',
  'throttle.c',
)
