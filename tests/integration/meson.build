# Programs that the integration tests drive.
if with_ceph
  executable('catalog-client', 'common/catalog_client.c', dependencies: common_ceph)
endif
