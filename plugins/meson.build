subdir('common')
subdir('common/http')
subdir('swift-proxy-shim')

if with_ceph
  subdir('rados-placement')
endif
