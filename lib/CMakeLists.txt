# SPDX-License-Identifier: GPL-3.0-or-later
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS core/*.cc)
file(GLOB_RECURSE block_sources CONFIGURE_DEPENDS blocks/*.cc)
combine_by_folder(core_sources)
combine_by_folder(block_sources)

find_library(FFTW3F_LIBRARY fftw3f REQUIRED)

add_library(gnuradio-deeptrellis SHARED ${core_sources} ${block_sources})
target_include_directories(gnuradio-deeptrellis
    PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
           $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>
           $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(gnuradio-deeptrellis
    PUBLIC gnuradio::gnuradio-runtime gnuradio::gnuradio-fec gnuradio::gnuradio-trellis
    PRIVATE gnuradio::gnuradio-fft hwy::hwy ${FFTW3F_LIBRARY})
target_compile_features(gnuradio-deeptrellis PUBLIC cxx_std_17)
if(NOT APPLE)
    target_compile_options(gnuradio-deeptrellis PRIVATE -fno-semantic-interposition)
endif()
# Every arm64 processor has NEON. Highway's other NEON targets add only ciphers and short floats, and GCC refuses
# their vectors in a struct.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
    target_compile_definitions(gnuradio-deeptrellis PRIVATE HWY_COMPILE_ONLY_STATIC)
endif()

# Multiply and add fuse only when asked to in ISO mode, and complex products otherwise call a NaN-mending routine.
set_source_files_properties(${core_sources} PROPERTIES COMPILE_OPTIONS
    "-ffp-contract=fast;$<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>")
# Wrappers hold no hot loops, and build in half the time.
set_source_files_properties(${block_sources} PROPERTIES COMPILE_OPTIONS -O1)

if(SKBUILD)
    install(TARGETS gnuradio-deeptrellis LIBRARY DESTINATION ${library_dir})
    return()
endif()

# A wheel can hold no links, so only this library has versions. Raise SOVERSION when the public classes' layout changes.
set_target_properties(gnuradio-deeptrellis PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 1)

include(CMakePackageConfigHelpers)
set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-deeptrellis)
set(version_file ${CMAKE_CURRENT_BINARY_DIR}/gnuradio-deeptrellisConfigVersion.cmake)
write_basic_package_version_file(${version_file} COMPATIBILITY AnyNewerVersion)
install(TARGETS gnuradio-deeptrellis EXPORT targets LIBRARY DESTINATION ${library_dir})
install(EXPORT targets NAMESPACE gnuradio:: FILE gnuradio-deeptrellisTargets.cmake DESTINATION ${config_dir})
install(FILES ${PROJECT_SOURCE_DIR}/cmake/gnuradio-deeptrellisConfig.cmake ${version_file} DESTINATION ${config_dir})
install(FILES ${PROJECT_SOURCE_DIR}/MANIFEST.yml RENAME MANIFEST-${PROJECT_VERSION}.yml
    DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/manifests/deeptrellis)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
