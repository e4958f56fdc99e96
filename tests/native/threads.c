/* More threads than a model has caches: each in sessions of its own, and all in one session. */
#include "script.h"

#include <pthread.h>
#include <string.h>

enum { THREADS = 20, CALLS = 100 };

typedef struct {
    const cwbpe_tokenizer *tokenizer;
    cwbpe_session *shared;
    uint64_t seed;
    int64_t appended;
    outcome own_session;
} worker;

static int64_t read_shared(cwbpe_session *session, int call) {
    cwbpe_block block = {0};
    cwbpe_session *copy = NULL;
    int64_t result = call % 4 == 0   ? cwbpe_session_ids(session, -9, INT32_MAX, &block)
                     : call % 4 == 1 ? cwbpe_session_offsets(session, -9, &block)
                     : call % 4 == 2 ? cwbpe_session_fork(session, &copy)
                                     : cwbpe_session_count(session, CWBPE_NUM_STABLE);
    cwbpe_block_free(&block);
    cwbpe_session_free(copy);
    return result;
}

static void *work(void *argument) {
    worker *own = argument;
    for (int call = 0; call < CALLS; call++) {
        int64_t result = cwbpe_session_append(own->shared, "ab c", 4);
        CHECK(result >= 0 || result == CWBPE_BUSY);
        own->appended += result >= 0 ? 4 : 0;
        result = read_shared(own->shared, call);
        CHECK(result >= 0 || result == CWBPE_BUSY);
    }
    uint8_t script[200];
    random_script(own->seed, script, sizeof script);
    run_script(own->tokenizer, script, sizeof script, NULL, &own->own_session);
    return NULL;
}

static void check_whole(const cwbpe_tokenizer *tokenizer, cwbpe_session *shared, int64_t appended) {
    cwbpe_session *fresh;
    cwbpe_block seen, expected;
    CHECK(cwbpe_session_new(tokenizer, 0, &fresh) == CWBPE_OK);
    for (; appended > 0; appended -= 4) CHECK(cwbpe_session_append(fresh, "ab c", 4) >= 0);
    CHECK(!cwbpe_session_ids(shared, 0, INT32_MAX, &seen));
    CHECK(!cwbpe_session_ids(fresh, 0, INT32_MAX, &expected));
    CHECK(seen.size == expected.size && memcmp(seen.data, expected.data, seen.size) == 0);
    cwbpe_block_free(&seen);
    cwbpe_block_free(&expected);
    cwbpe_session_free(fresh);
}

int main(void) {
    uint64_t digest = 0;
    batch_threads = 3;
    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        loaded own;
        cwbpe_session *shared;
        pthread_t threads[THREADS];
        worker workers[THREADS];
        int64_t appended = 0;
        CHECK(!load_sample(&SAMPLES[i], &own) && !cwbpe_session_new(own.tokenizer, 0, &shared));
        for (size_t t = 0; t < THREADS; t++) {
            workers[t] = (worker){own.tokenizer, shared, i << 8 | t, 0, {0}};
            CHECK(pthread_create(&threads[t], NULL, work, &workers[t]) == 0);
        }
        for (size_t t = 0; t < THREADS; t++) {
            CHECK(pthread_join(threads[t], NULL) == 0);
            appended += workers[t].appended;
            digest += workers[t].own_session.digest;
        }
        check_whole(own.tokenizer, shared, appended);
        cwbpe_session_free(shared);
        unload_sample(&own);
    }
    printf("%zu samples\n", SAMPLE_COUNT);
    print_digest(digest);
    return 0;
}
