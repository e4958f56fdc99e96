/* Pages for large arrays. To take new ones from the system costs a third as much as to encode the
 * text in them, so the process keeps some that were released, as *spares*. */
#ifndef CWBPE_PAGES_H
#define CWBPE_PAGES_H

#include "base/base.h"

/* The new pages start as those of `old`, unless that is NULL. They are not zeroed. */
void *pages_resize(void *old, size_t old_bytes, size_t bytes);
void pages_release(void *pages, size_t bytes);
/* The size of the largest spare, or 0. */
size_t pages_largest_spare(void);

#endif
