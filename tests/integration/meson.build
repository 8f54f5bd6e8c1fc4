# Programs that the integration tests drive.
if with_ceph
  executable('catalog-client', 'common/catalog_client.c', dependencies: common_ceph)
  executable('tenant-application', 'moves/application.c', dependencies: [libtenantry, common])
  shared_module('kill-at', 'moves/kill_at.c', dependencies: dependency('dl'))
endif
