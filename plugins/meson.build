subdir('common')

if with_ceph
endif
