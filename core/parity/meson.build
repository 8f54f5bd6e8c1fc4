# A library of its own, so that only the Swift shim depends on ISA-L.
parity_needs = [core, dependency('libisal')]
parity = declare_dependency(
  link_with: static_library('parity', 'parity.c', dependencies: parity_needs),
  dependencies: parity_needs,
)
