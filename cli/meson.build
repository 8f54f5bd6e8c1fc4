# The compiler does not see what the assembler includes, so a hash of the files rebuilds them.
fs = import('fs')
dashboard_hash = ''
foreach file : ['index.html', 'style.css', 'dashboard.js']
  configure_file(input: 'dashboard' / file, output: file, copy: true)
  dashboard_hash += fs.hash('dashboard' / file, 'md5')
endforeach

dashboard_assets = static_library('dashboard-assets', 'dashboard/assets.c',
  c_args: [
    '-DDASHBOARD_FOLDER="@0@"'.format(meson.current_build_dir()),
    '-DDASHBOARD_HASH=' + dashboard_hash,
    '-fno-lto',
  ],
  dependencies: core,
)

programs += executable('tenantry',
  'checkup_commands.c',
  'config_command.c',
  'dashboard/command.c',
  'main.c',
  'settings_command.c',
  'survey.c',
  link_with: dashboard_assets,
  dependencies: common_http,
  install: true,
)
