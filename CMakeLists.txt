# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.20)

file(STRINGS python/deeptrellis/__init__.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(gr-deeptrellis VERSION ${version} LANGUAGES CXX C)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

option(DEEPTRELLIS_PYTHON "Build the Python package, the command and the GRC blocks" ON)
option(DEEPTRELLIS_TESTS "Build the C++ tests" OFF)
option(DEEPTRELLIS_COMBINE "Compile related sources together: half the time, and more memory" ON)
set(DEEPTRELLIS_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined or thread")

include(GNUInstallDirs)
include(cmake/Combine.cmake)

# The wheel check compiles everything a second time.
find_program(CCACHE ccache)
if(CCACHE AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
    set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE})
endif()

# GNU Radio's own Python probing fails inside pip's isolated builds; python/ finds what it needs itself.
set(ENABLE_PYTHON OFF CACHE BOOL "" FORCE)
find_package(Gnuradio 3.10 REQUIRED COMPONENTS analog blocks digital fec fft filter trellis)
find_package(hwy 1.0 REQUIRED)

add_compile_options(-Wall -Wextra -fno-math-errno)
if(DEEPTRELLIS_SANITIZE)
    add_compile_options(-fsanitize=${DEEPTRELLIS_SANITIZE} -fno-sanitize-recover=all -g1)
    add_link_options(-fsanitize=${DEEPTRELLIS_SANITIZE})
endif()

if(SKBUILD)
    # A wheel keeps the library beside the extension modules that load it.
    set(library_dir gnuradio/deeptrellis)
    set(data_dir ${SKBUILD_DATA_DIR}/share/gnuradio)
else()
    set(library_dir ${CMAKE_INSTALL_LIBDIR})
    set(data_dir ${CMAKE_INSTALL_DATADIR}/gnuradio)
endif()

add_subdirectory(lib)
if(DEEPTRELLIS_PYTHON)
    add_subdirectory(python)
    install(DIRECTORY grc/ DESTINATION ${data_dir}/grc/blocks FILES_MATCHING PATTERN "*.yml")
    install(DIRECTORY examples/ DESTINATION ${data_dir}/examples/deeptrellis PATTERN __pycache__ EXCLUDE)
endif()
if(DEEPTRELLIS_TESTS)
    enable_testing()
    add_subdirectory(tests/cpp)
endif()
