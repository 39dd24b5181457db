/* ---- What learning asks of the compiler besides */

#include <limits.h>

#if INT_MAX < PBC_POOL
#error "this design's memory is too large for an int to index; it needs one of 32 bits"
#endif

#define IRREGULAR false /* every step is as long as the next */
#define irregular_map(map, a, model, u, h) ((void)0)
#define MAP_ROOM spread_at(PBC_STATES) /* no map here has a spread */
#define SIZED(function, ...) (a = &ADAPTIVE, function(__VA_ARGS__, SHAPE))

/* To spare the stack, a function is kept out of its caller, so that its frame is not added to its
   siblings'; or is merged into it, so that the two save their registers once. */
#define MERGED INLINE
#if defined(__GNUC__)
#define OUTLINED static __attribute__((noinline))
#else
#define OUTLINED static
#endif
