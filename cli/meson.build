executable('tenantry', 'main.c', 'config_command.c', dependencies: common, install: true)
