repair_sources = files()
