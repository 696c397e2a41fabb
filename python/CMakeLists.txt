# SPDX-License-Identifier: GPL-3.0-or-later
# GNU Radio imports only in the distribution's Python, which need not be the first on PATH.
if(NOT SKBUILD AND NOT Python_EXECUTABLE)
    find_program(first_python python3)
    foreach(candidate ${first_python} /usr/bin/python3 /usr/local/bin/python3)
        execute_process(COMMAND ${candidate} -c "from gnuradio import gr" RESULT_VARIABLE failed ERROR_QUIET)
        if(NOT failed)
            set(Python_EXECUTABLE ${candidate} CACHE FILEPATH "The Python that imports GNU Radio")
            break()
        endif()
    endforeach()
    if(NOT Python_EXECUTABLE)
        message(FATAL_ERROR "No python3 here imports gnuradio. Name one with -DPython_EXECUTABLE=.")
    endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
# The system's pybind11 is the one that GNU Radio was built with; another fails with "unknown base type".
find_package(pybind11 CONFIG REQUIRED)

if(SKBUILD)
    set(GR_PYTHON_DIR .)
elseif(NOT GR_PYTHON_DIR)
    if(CMAKE_INSTALL_PREFIX STREQUAL "/usr" AND EXISTS /etc/debian_version)
        set(GR_PYTHON_DIR lib/python3/dist-packages)
    elseif(CMAKE_INSTALL_PREFIX STREQUAL "/usr/local" AND EXISTS /etc/debian_version)
        set(GR_PYTHON_DIR lib/python${Python_VERSION_MAJOR}.${Python_VERSION_MINOR}/dist-packages)
    else()
        set(GR_PYTHON_DIR lib/python${Python_VERSION_MAJOR}.${Python_VERSION_MINOR}/site-packages)
    endif()
endif()
set(package_dir ${GR_PYTHON_DIR}/gnuradio/deeptrellis)

# Sets result to the path from one install folder to another, so that an installed tree can move.
function(installed_path_between result from to)
    cmake_path(ABSOLUTE_PATH from BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} NORMALIZE)
    cmake_path(ABSOLUTE_PATH to BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} NORMALIZE)
    cmake_path(RELATIVE_PATH to BASE_DIRECTORY ${from})
    set(${result} ${to} PARENT_SCOPE)
endfunction()
installed_path_between(package_to_library ${package_dir} ${library_dir})
if(APPLE)
    set(origin @loader_path)
else()
    set(origin $ORIGIN)
endif()
# The loader finds a library in /usr by itself.
if(NOT CMAKE_INSTALL_PREFIX STREQUAL "/usr")
    set(library_rpath "${origin}/${package_to_library}")
endif()

# Modules share types only if these definitions agree, and conda-forge's GNU Radio sets its own.
if(EXISTS ${Gnuradio_DIR}/GrPybind.cmake)
    file(READ ${Gnuradio_DIR}/GrPybind.cmake stock_macros)
    string(REGEX MATCHALL "PYBIND11_[A-Z_]+=\"[^\"]*\"" pybind11_abi "${stock_macros}")
endif()

function(install_glue target)
    target_compile_definitions(${target} PRIVATE ${pybind11_abi})
    target_compile_options(${target} PRIVATE -O1)
    target_include_directories(${target} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR}/deeptrellis)
    target_link_libraries(${target} PRIVATE gnuradio-deeptrellis)
    set_target_properties(${target} PROPERTIES INSTALL_RPATH "${library_rpath}")
    install(TARGETS ${target} LIBRARY DESTINATION ${package_dir})
endfunction()

# Each folder of bindings/ becomes the private extension module _<folder>.
file(GLOB folders CONFIGURE_DEPENDS deeptrellis/bindings/*/*.cc)
list(TRANSFORM folders REPLACE "/[^/]*$" "")
list(REMOVE_DUPLICATES folders)
if(DEEPTRELLIS_COMBINE)
    # One library holds all the bindings, and each module only calls its entry point there.
    combine_in_namespaces(unit bindings ${folders})
    add_library(deeptrellis-bindings SHARED ${unit})
    target_link_libraries(deeptrellis-bindings PRIVATE pybind11::module)
    target_include_directories(deeptrellis-bindings PRIVATE ${folders})
    # Packaging tools take a name that ends in .so for an extension module's, and change it.
    set_target_properties(deeptrellis-bindings PROPERTIES CXX_VISIBILITY_PRESET hidden SUFFIX .so.0)
    install_glue(deeptrellis-bindings)
endif()
foreach(folder ${folders})
    cmake_path(GET folder FILENAME area)
    if(DEEPTRELLIS_COMBINE)
        set(entry deeptrellis_init_${area})
        target_compile_definitions(deeptrellis-bindings PRIVATE PyInit__${area}=${entry})
        write_unit(stub ${area}.c "void* ${entry}(void);\nvoid* PyInit__${area}(void) { return ${entry}(); }\n")
        Python_add_library(_${area} MODULE WITH_SOABI ${stub})
        target_link_libraries(_${area} PRIVATE deeptrellis-bindings)
        # Distributions require a library to name libc, even if it calls nothing there.
        target_link_options(_${area} PRIVATE $<$<PLATFORM_ID:Linux>:LINKER:--no-as-needed>)
        set_target_properties(_${area} PROPERTIES INSTALL_RPATH "${origin}")
        install(TARGETS _${area} LIBRARY DESTINATION ${package_dir})
    else()
        file(GLOB sources ${folder}/*.cc)
        pybind11_add_module(_${area} NO_EXTRAS ${sources})
        install_glue(_${area})
    endif()
endforeach()

install(DIRECTORY deeptrellis/ DESTINATION ${package_dir}
    PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE)

set(digest ${CMAKE_CURRENT_BINARY_DIR}/cpp_sources.sha256)
add_custom_target(digest ALL VERBATIM BYPRODUCTS ${digest} COMMENT "Digesting the C++ sources"
    COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} -DOUTPUT=${digest} -P ${PROJECT_SOURCE_DIR}/cmake/DigestSources.cmake)
install(FILES ${digest} DESTINATION ${package_dir})

if(NOT SKBUILD)
    installed_path_between(bin_to_python ${CMAKE_INSTALL_BINDIR} ${GR_PYTHON_DIR})
    if(Python_EXECUTABLE MATCHES "^/usr/[^ ]*$")
        set(start_python "#!${Python_EXECUTABLE}")
    else()
        string(JOIN "\n" start_python "#!/bin/sh"
            "# The shell runs the next line and Python skips it. Unlike a #! line, it allows spaces in the path."
            "\"exec\" \"${Python_EXECUTABLE}\" \"$0\" \"$@\"")
    endif()
    configure_file(${PROJECT_SOURCE_DIR}/apps/deeptrellis.in deeptrellis-command @ONLY)
    install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/deeptrellis-command
        DESTINATION ${CMAKE_INSTALL_BINDIR} RENAME deeptrellis)
endif()
