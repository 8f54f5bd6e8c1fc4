project('tenantry', 'c',
  version: '0.1.0',
  license: 'Apache-2.0',
  meson_version: '>= 0.63',
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-D_FILE_OFFSET_BITS=64',
  '-DTENANTRY_VERSION="@0@"'.format(meson.project_version()),
  '-fvisibility=hidden',
  cc.get_supported_arguments(
    '-Wshadow', '-Wformat=2', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla', '-Wundef',
    '-Wwrite-strings', '-Wpointer-arith', '-Wlogical-op', '-Wduplicated-cond',
    '-Wno-missing-field-initializers',
  ),
  language: 'c',
)

root_include = include_directories('.')
math = cc.find_library('m')
threads = dependency('threads')
jansson = dependency('jansson')

# Without Ceph's libraries, the CLI and the Swift shim still build.
rados = cc.find_library('rados', has_headers: 'rados/librados.h', required: get_option('ceph'))
rbd = cc.find_library('rbd', has_headers: 'rbd/librbd.h', required: get_option('ceph'))
with_ceph = rados.found() and rbd.found()

# Each installed program adds itself, and gets its man page and its unit in packaging/.
programs = []

subdir('core')
subdir('plugins')
subdir('cli')
subdir('packaging')
subdir('tests')
