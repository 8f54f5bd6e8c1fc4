qos_plugin = declare_dependency(
  link_with: static_library('rbd-qos',
    files(
      'act/limit.c',
      'act/notices.c',
      'act/sweep.c',
      'act/visits.c',
      'governor.c',
      'observe/collector.c',
      'observe/counters.c',
      'observe/sources.c',
      'observe/survey.c',
      'observe/topology.c',
      'roster.c',
      'listener.c',
      'metrics.c',
      'status.c',
      'sweeper.c',
    ),
    dependencies: [common_ceph, dependency('libcurl')],
  ),
  dependencies: [common_ceph, dependency('libcurl')],
)

programs += executable('tenantry-qos',
  files('checkup.c', 'image_name.c', 'main.c', 'release_command.c', 'set_command.c', 'show_command.c'),
  dependencies: [qos_plugin, common_http],
  install: true,
)
