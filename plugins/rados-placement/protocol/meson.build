# What the mover and libtenantry share: the records through which they talk to each other.
move_protocol = declare_dependency(
  link_with: static_library('move-protocol',
    files('gate.c', 'handover.c', 'migration.c', 'route.c', 'stale_reads.c'),
    dependencies: common_ceph,
    pic: true,
  ),
  dependencies: common_ceph,
)
