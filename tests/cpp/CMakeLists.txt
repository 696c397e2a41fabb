# SPDX-License-Identifier: GPL-3.0-or-later
find_package(GTest REQUIRED)
file(GLOB sources CONFIGURE_DEPENDS *.cc)
combine_by_folder(sources)
add_executable(core_tests ${sources})
target_compile_options(core_tests PRIVATE -O1)
target_link_libraries(core_tests PRIVATE gnuradio-deeptrellis GTest::gtest_main)
add_test(NAME core COMMAND core_tests)
