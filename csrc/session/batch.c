/* Many texts on several threads. Each thread takes the next parcel that nobody has, so uneven ones
 * balance, and the large ones go first, so that none is left to one thread at the end. The threads
 * live only as long as the batch, which leaves nothing to mend after a fork. */
#include "base/system.h"
#include "model/cache.h"
#include "session/parcel.h"

/* Work is counted in bytes. A thread must have this much to do to be worth starting. */
enum { WORK_PER_THREAD = TUNED(1 << 16, 16) };
/* Its first start also makes a piece cache, so the tokenizer must have had this much for it. */
enum { WORK_PER_NEW_THREAD = TUNED(1 << 18, 32) };
enum { WORK_PER_PARCEL = TUNED(1 << 14, 400), WORK_PER_TEXT = 32 };

typedef struct {
    parcel parcel;
    size_t work;
    atomic_int status; /* CWBPE_NOT_READY until the parcel may be read */
} job;

struct cwbpe_batch {
    const cwbpe_tokenizer *tokenizer;
    uint32_t options;
    const cwbpe_source *texts;
    size_t count, collected; /* of jobs */
    job *jobs;
    job **queue; /* the order in which they are taken */
    system_thread threads[CACHES];
    uint32_t thread_count;
    atomic_size_t taken;
    atomic_uint started; /* threads, besides the caller's */
};

static cwbpe_status encode(const cwbpe_batch *batch, uint32_t thread, cwbpe_session **session,
                           job *next) {
    if (!*session) TRY(cwbpe_one_shot_borrow(batch->tokenizer, batch->options, session));
    (*session)->last.first_cache = (uint8_t)thread;
    return parcel_encode(&next->parcel, *session, batch->options | ONE_SHOT);
}

/* Returns whether it found any job to take. The caller's thread is 0. */
static bool take_jobs(cwbpe_batch *batch, uint32_t thread, size_t budget) {
    cwbpe_session *session = NULL;
    size_t spent = 0;
    for (size_t index;
         spent < budget && (index = atomic_fetch_add(&batch->taken, 1)) < batch->count;) {
        job *next = batch->queue[index];
        spent += next->work;
        atomic_store_explicit(&next->status, encode(batch, thread, &session, next),
                              memory_order_release);
    }
    if (session) cwbpe_one_shot_return(session);
    return spent > 0;
}

/* A thread makes its piece cache before it takes a job, so that no job waits for that. */
static void run_thread(void *shared) {
    cwbpe_batch *batch = shared;
    uint32_t thread = atomic_fetch_add(&batch->started, 1) + 1;
    cache_slot *slot;
    if (cache_borrow(batch->tokenizer->model, thread, &slot) != CWBPE_OK) return;
    if (slot) guard_release(&slot->busy);
    take_jobs(batch, thread, SIZE_MAX);
}

static void join_threads(cwbpe_batch *batch) {
    while (batch->thread_count) system_join_thread(&batch->threads[--batch->thread_count]);
}

static size_t work_of(const cwbpe_source *text) {
    return (size_t)text->len + WORK_PER_TEXT;
}

/* Returns how many jobs the texts make, and fills `jobs` if it is given. */
static size_t divide_texts(const cwbpe_source *texts, size_t count, job *jobs) {
    size_t made = 0;
    for (size_t from = 0, to; from < count; from = to, made++) {
        size_t work = work_of(&texts[from]);
        for (to = from + 1; to < count && to - from < PARCEL_TEXTS &&
                            work + work_of(&texts[to]) <= WORK_PER_PARCEL;)
            work += work_of(&texts[to++]);
        if (!jobs) continue;
        jobs[made].parcel = (parcel){.texts = texts + from, .count = (uint32_t)(to - from)};
        jobs[made].work = work;
        atomic_init(&jobs[made].status, CWBPE_NOT_READY);
    }
    return made;
}

static void order_jobs(cwbpe_batch *batch, size_t large) {
    job **next = batch->queue;
    for (int takes_large = 1; takes_large >= 0; takes_large--)
        for (job *candidate = batch->jobs; candidate < batch->jobs + batch->count; candidate++)
            if ((candidate->work > large) == takes_large) *next++ = candidate;
}

cwbpe_status cwbpe_batch_new(const cwbpe_tokenizer *tokenizer, uint32_t options,
                             const cwbpe_source *texts, size_t count, size_t threads,
                             cwbpe_batch **batch) {
    size_t jobs = divide_texts(texts, count, NULL), work = 0;
    cwbpe_batch *made = memory_zeroed(1, sizeof *made);
    if (!made) return CWBPE_NO_MEMORY;
    atomic_init(&made->taken, 0);
    atomic_init(&made->started, 0);
    if (!(made->jobs = memory_zeroed(jobs, sizeof *made->jobs)) ||
        !(made->queue = memory_zeroed(jobs, sizeof *made->queue))) {
        cwbpe_batch_free(made);
        return CWBPE_NO_MEMORY;
    }
    made->tokenizer = tokenizer;
    made->options = options & (CWBPE_ADD_SPECIAL_TOKENS | CWBPE_SPLIT_SPECIAL_TOKENS);
    made->texts = texts;
    made->count = divide_texts(texts, count, made->jobs);
    for (size_t i = 0; i < jobs; i++) work += made->jobs[i].work;
    size_t so_far = atomic_fetch_add(&((cwbpe_tokenizer *)tokenizer)->batched, work) + work;
    size_t limits[] = {jobs, work / WORK_PER_THREAD, so_far / WORK_PER_NEW_THREAD, CACHES};
    for (size_t i = 0; i < sizeof limits / sizeof *limits; i++)
        threads = limits[i] < threads ? limits[i] : threads;
    order_jobs(made, threads > 1 ? WORK_PER_PARCEL + work / threads / 8 : SIZE_MAX);
    /* The caller is one of the threads, and does the work of any that cannot be started. */
    for (; made->thread_count + 1 < threads; made->thread_count++) {
        system_thread *next = &made->threads[made->thread_count];
        *next = (system_thread){.work = run_thread, .argument = made};
        if (!system_start_thread(next)) break;
    }
    *batch = made;
    return CWBPE_OK;
}

void cwbpe_batch_work(cwbpe_batch *batch, size_t budget) {
    /* The caller's turns shorten towards the end, so that the others still have work while it
     * collects. */
    size_t taken = atomic_load(&batch->taken),
           left = taken < batch->count ? batch->count - taken : 0;
    size_t share =
        batch->thread_count ? left * WORK_PER_PARCEL / (4 * batch->thread_count) : budget;
    if (!take_jobs(batch, 0, 1 + (share < budget ? share : budget))) join_threads(batch);
}

cwbpe_status cwbpe_batch_collect(cwbpe_batch *batch, cwbpe_parcel *out) {
    if (batch->collected == batch->count) return CWBPE_BAD_ARGUMENT;
    job *next = &batch->jobs[batch->collected];
    if (batch->collected) parcel_free(&next[-1].parcel);
    cwbpe_status status = atomic_load_explicit(&next->status, memory_order_acquire);
    if (status == CWBPE_NOT_READY) return status;
    batch->collected++;
    const parcel *group = &next->parcel;
    *out = (cwbpe_parcel){(size_t)(group->texts - batch->texts),
                          {group->ends.data, group->ends.len},
                          {group->ids.data, group->ids.len}};
    return status;
}

void cwbpe_batch_free(cwbpe_batch *batch) {
    if (!batch) return;
    atomic_store(&batch->taken, batch->count);
    join_threads(batch);
    for (size_t i = 0; i < batch->count; i++) parcel_free(&batch->jobs[i].parcel);
    free(batch->jobs);
    free(batch->queue);
    free(batch);
}
