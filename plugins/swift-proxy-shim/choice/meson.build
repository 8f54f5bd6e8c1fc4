choice_sources = files(
  'bulletin.c',
  'choice.c',
  'command.c',
  'findings.c',
  'judge.c',
  'meter.c',
  'metrics.c',
  'rank.c',
  'recall.c',
  'report.c',
  'roster.c',
)
