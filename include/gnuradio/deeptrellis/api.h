// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/attributes.h>

#ifdef gnuradio_deeptrellis_EXPORTS
#define DEEPTRELLIS_API __GR_ATTR_EXPORT
#else
#define DEEPTRELLIS_API __GR_ATTR_IMPORT
#endif
