# SPDX-License-Identifier: GPL-3.0-or-later
include(CMakeFindDependencyMacro)
# GNU Radio's package probes for C libraries.
enable_language(C)
find_dependency(Gnuradio 3.10 COMPONENTS analog blocks digital fec fft filter trellis)
include("${CMAKE_CURRENT_LIST_DIR}/gnuradio-deeptrellisTargets.cmake")
