# SPDX-License-Identifier: GPL-3.0-or-later
# A script that writes one digest of the C++ sources under ROOT to OUTPUT, for digest.py.
set(patterns lib/*.cc lib/*.h include/*.h python/*.cc python/*.h)
list(TRANSFORM patterns PREPEND ${ROOT}/)
file(GLOB_RECURSE sources RELATIVE ${ROOT} ${patterns})
foreach(source ${sources})
    file(SHA256 ${ROOT}/${source} digest)
    string(APPEND listing "${digest} ${source}\n")
endforeach()
string(SHA256 digest "${listing}")
file(CONFIGURE OUTPUT ${OUTPUT} CONTENT "${digest}\n")
