# SPDX-License-Identifier: GPL-3.0-or-later
# Most of a clean build would go on compiling the same library headers again for each source. With
# DEEPTRELLIS_COMBINE, these functions put related sources into one translation unit. CMake's UNITY_BUILD cannot
# serve: it leaves out sources that have options of their own, and cannot give each a namespace.

function(write_unit result name text)
    set(unit ${CMAKE_CURRENT_BINARY_DIR}/combined/${name})
    file(CONFIGURE OUTPUT ${unit} CONTENT "${text}" @ONLY)
    set(${result} ${unit} PARENT_SCOPE)
endfunction()

# Replaces the sources in the named list by one unit for each folder. Private names must differ within a folder.
function(combine_by_folder list_name)
    if(NOT DEEPTRELLIS_COMBINE)
        return()
    endif()
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${${list_name}})
    set(units "")
    set(folders "")
    foreach(source ${${list_name}})
        # A Highway kernel includes itself once for each target, so it stays alone.
        file(STRINGS ${source} alone REGEX "hwy/foreach_target.h")
        if(alone)
            list(APPEND units ${source})
        else()
            cmake_path(GET source PARENT_PATH folder)
            cmake_path(GET folder FILENAME folder)
            list(APPEND folders ${folder})
            string(APPEND text_of_${folder} "#include \"${source}\"\n")
        endif()
    endforeach()
    list(REMOVE_DUPLICATES folders)
    foreach(folder ${folders})
        write_unit(unit ${folder}.cc "${text_of_${folder}}")
        list(APPEND units ${unit})
    endforeach()
    set(${list_name} ${units} PARENT_SCOPE)
endfunction()

# Sets result to one unit of all the folders' sources, each folder in a namespace of its own. Their headers are
# read first, outside those namespaces.
function(combine_in_namespaces result name)
    foreach(folder ${ARGN})
        cmake_path(GET folder FILENAME area)
        file(GLOB sources ${folder}/*.cc)
        set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
        string(APPEND bodies "namespace ${name}_${area} {\n")
        foreach(source ${sources})
            file(READ ${source} text)
            string(REGEX MATCHALL "extern \"C\" {[^};]*}\n|#include [<\"][^>\"]*[>\"]" includes "${text}")
            list(JOIN includes "\n" includes)
            string(APPEND headers "${includes}\n")
            string(APPEND bodies "#include \"${source}\"\n")
        endforeach()
        string(APPEND bodies "}\n")
    endforeach()
    write_unit(unit ${name}.cc "${headers}${bodies}")
    set(${result} ${unit} PARENT_SCOPE)
endfunction()
