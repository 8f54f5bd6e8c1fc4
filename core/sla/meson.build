core_sources += files(
  'adaptation.c',
  'gauge.c',
  'lodging.c',
  'monitor.c',
  'selection.c',
)
