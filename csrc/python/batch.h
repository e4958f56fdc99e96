/* What a batch to lists and a batch to flat arrays share. The calling thread takes turns: it
 * encodes some texts without the GIL, like the other threads, and then hands on what they all have
 * finished. The functions that return a `bool` return false with an exception. */
#ifndef CWBPE_PYTHON_BATCH_H
#define CWBPE_PYTHON_BATCH_H

#include "python/binding.h"

enum { WORK_PER_TEXT = 64 };

/* Starts as zeros, and ends with `batch_stop`. */
typedef struct {
    handle *tokenizer;
    PyObject *tuple; /* of the texts, unless they come from columns */
    size_t count;
    cwbpe_source *texts;
    PyObject *lenders; /* NULL, or a list of the texts' lenders */
    cwbpe_batch *batch;
    pacer turns;
} batch_call;

/* Takes `call->tuple`. */
bool batch_read_texts(batch_call *call);
/* Takes a tuple of (offsets, bytes of each offset, data), with memoryviews of Arrow's buffers. */
bool batch_read_columns(batch_call *call, PyObject *columns);

typedef bool parcel_taker(batch_call *call, const cwbpe_parcel *parcel, void *context);

/* Encodes the texts, and hands each parcel to `take`, in order. */
bool batch_run(batch_call *call, uint32_t options, size_t threads, parcel_taker *take,
               void *context);
/* After a failure, this waits for the threads to finish the texts that they have begun. */
void batch_stop(batch_call *call, bool has_failed);

#endif
