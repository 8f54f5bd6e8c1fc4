# Each target is a short seeded test, and with clang also a libFuzzer program that is built on request.
with_libfuzzer = cc.get_id() == 'clang' and cc.has_argument('-fsanitize=fuzzer-no-link')

foreach name : ['bodies', 'hint', 'names', 'request', 'stripe', 'token']
  test('fuzz/' + name, executable('fuzz-' + name, name + '.c', 'driver.c', dependencies: shim),
    suite: 'fuzz', timeout: 120)
  if with_libfuzzer
    executable('libfuzzer-' + name, name + '.c', dependencies: shim, link_args: '-fsanitize=fuzzer',
      build_by_default: false)
  endif
endforeach
