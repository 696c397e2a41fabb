#pragma once

#include <gnuradio/attributes.h>

#ifdef gnuradio_deeptrellis_EXPORTS
#define DEEPTRELLIS_API __GR_ATTR_EXPORT
#else
#define DEEPTRELLIS_API __GR_ATTR_IMPORT
#endif
