core_sources += files(
  'adaptive.c',
  'capacity.c',
  'demand.c',
  'paper.c',
  'shares.c',
  'terms.c',
  'throttle.c',
)
