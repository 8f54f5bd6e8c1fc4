# Each folder adds [source, dependencies] pairs, the source relative to this folder and without ".c".
unit_tests = []

foreach unit : unit_tests
  test(unit[0], executable(unit[0].underscorify(), unit[0] + '.c', dependencies: [cmocka, unit[1]]),
    suite: 'unit', timeout: 120)
endforeach
