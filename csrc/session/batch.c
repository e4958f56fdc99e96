/* Many texts on several threads. Each thread takes the next text that nobody has, so uneven ones
 * balance, and the large ones go first, so that none is left to one thread at the end. The threads
 * live only as long as the batch, which leaves nothing to mend after a fork. */
#include "session/session.h"

#include <pthread.h>

/* A thread must have this much to do to be worth starting. */
enum { BYTES_PER_THREAD = TUNED(1 << 16, 16) };
/* What a text costs besides its bytes, as a number of them. */
enum { BYTES_PER_TEXT = 32 };

typedef struct {
    size_t index; /* of the text */
    cwbpe_block ids;
    atomic_int status; /* CWBPE_NOT_READY until `ids` may be read */
} job;

struct cwbpe_batch {
    const cwbpe_tokenizer *tokenizer;
    uint32_t options;
    const cwbpe_bytes *texts;
    size_t count, collected;
    job *jobs; /* in the order in which they are taken */
    pthread_t threads[CACHES];
    uint32_t thread_count;
    atomic_size_t taken;
};

static cwbpe_status encode(const cwbpe_batch *batch, cwbpe_session **session, job *own) {
    const cwbpe_bytes *text = &batch->texts[own->index];
    if (*session)
        session_clear(*session, (*session)->options);
    else
        TRY(cwbpe_one_shot_borrow(batch->tokenizer, batch->options, session));
    int64_t result = cwbpe_session_append(*session, (const char *)text->data, text->len, NULL);
    if (result < 0) return (cwbpe_status)result;
    cwbpe_words ids;
    TRY(cwbpe_one_shot_ids(*session, &ids));
    return block_copy(&own->ids, ids.data, ids.len * sizeof *ids.data);
}

/* Returns whether it found any text to take. */
static bool take_jobs(cwbpe_batch *batch, size_t budget) {
    cwbpe_session *session = NULL;
    size_t spent = 0;
    for (size_t next;
         spent < budget && (next = atomic_fetch_add(&batch->taken, 1)) < batch->count;) {
        job *own = &batch->jobs[next];
        spent += batch->texts[own->index].len + BYTES_PER_TEXT;
        atomic_store_explicit(&own->status, encode(batch, &session, own), memory_order_release);
    }
    if (session) cwbpe_one_shot_return(session);
    return spent > 0;
}

static void *run_thread(void *batch) {
    take_jobs(batch, SIZE_MAX);
    return NULL;
}

static void join_threads(cwbpe_batch *batch) {
    while (batch->thread_count) pthread_join(batch->threads[--batch->thread_count], NULL);
}

static void order_jobs(cwbpe_batch *batch, size_t large) {
    job *next = batch->jobs;
    for (int takes_large = 1; takes_large >= 0; takes_large--) {
        for (size_t index = 0; index < batch->count; index++) {
            if ((batch->texts[index].len > large) != takes_large) continue;
            next->index = index;
            atomic_init(&next++->status, CWBPE_NOT_READY);
        }
    }
}

cwbpe_status cwbpe_batch_new(const cwbpe_tokenizer *tokenizer, uint32_t options,
                             const cwbpe_bytes *texts, size_t count, size_t threads,
                             cwbpe_batch **batch) {
    cwbpe_batch *made = memory_zeroed(1, sizeof *made);
    if (!made || !(made->jobs = memory_zeroed(count, sizeof *made->jobs))) {
        free(made);
        return CWBPE_NO_MEMORY;
    }
    made->tokenizer = tokenizer;
    made->options = options;
    made->texts = texts;
    made->count = count;
    atomic_init(&made->taken, 0);
    size_t work = 0;
    for (size_t i = 0; i < count; i++) work += texts[i].len + BYTES_PER_TEXT;
    size_t limits[] = {count, work / BYTES_PER_THREAD, CACHES};
    for (size_t i = 0; i < sizeof limits / sizeof *limits; i++)
        threads = limits[i] < threads ? limits[i] : threads;
    order_jobs(made, threads > 1 ? work / threads / 8 : SIZE_MAX);
    /* The caller is one of the threads, and does the work of any that cannot be started. */
    while (made->thread_count + 1 < threads &&
           pthread_create(&made->threads[made->thread_count], NULL, run_thread, made) == 0)
        made->thread_count++;
    *batch = made;
    return CWBPE_OK;
}

void cwbpe_batch_work(cwbpe_batch *batch, size_t budget) {
    if (!take_jobs(batch, budget ? budget : 1)) join_threads(batch);
}

cwbpe_status cwbpe_batch_collect(cwbpe_batch *batch, size_t *index, cwbpe_block *ids) {
    if (batch->collected == batch->count) return CWBPE_BAD_ARGUMENT;
    job *own = &batch->jobs[batch->collected];
    cwbpe_status status = atomic_load_explicit(&own->status, memory_order_acquire);
    if (status == CWBPE_NOT_READY) return status;
    batch->collected++;
    *index = own->index;
    *ids = own->ids;
    return status;
}

void cwbpe_batch_free(cwbpe_batch *batch) {
    if (!batch) return;
    atomic_store(&batch->taken, batch->count);
    join_threads(batch);
    for (size_t i = batch->collected; i < batch->count; i++) cwbpe_block_free(&batch->jobs[i].ids);
    free(batch->jobs);
    free(batch);
}
