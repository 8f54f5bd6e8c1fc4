subdir('common')
subdir('common/http')
subdir('swift-proxy-shim')

if with_ceph
  subdir('rbd-qos')
  subdir('rados-placement')
  subdir('docker-volume')
endif
