/* More threads than a model has caches: each in sessions of its own, all editing one session, and
 * all reading one. */
#define _POSIX_C_SOURCE 200809L /* for fork */
#include "script.h"

#include "session/session.h"

#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

enum { THREADS = 20, CALLS = 100 };

typedef struct {
    const loaded *sample;
    cwbpe_session *shared, *only_read;
    uint64_t seed;
    int64_t appended;
    outcome own_session;
} worker;

static int64_t read_shared(cwbpe_session *session, int call) {
    cwbpe_block block = {0};
    cwbpe_session *copy = NULL;
    int64_t result = call % 5 == 0   ? cwbpe_session_ids(session, -9, INT32_MAX, &block)
                     : call % 5 == 1 ? cwbpe_session_offsets(session, -9, &block)
                     : call % 5 == 2 ? cwbpe_session_fork(session, &copy)
                     : call % 5 == 4 ? cwbpe_session_ids_at(session, (size_t)call, &block)
                                     : cwbpe_session_count(session, CWBPE_NUM_STABLE);
    cwbpe_block_free(&block);
    cwbpe_session_free(copy);
    return result;
}

/* An append that fails at its last byte leaves room for all the others. */
static int64_t swell(cwbpe_session *session) {
    char text[20000];
    memset(text, 'a', sizeof text);
    text[sizeof text - 1] = '\xFF';
    return cwbpe_session_append(session, text, sizeof text, NULL);
}

static void *work(void *argument) {
    worker *self = argument;
    for (int call = 0; call < CALLS; call++) {
        CHECK(read_shared(self->only_read, call) >= 0);
        cwbpe_receipt receipt = {0};
        int64_t result = cwbpe_session_append(self->shared, "ab c", 4, &receipt);
        CHECK(result >= 0 || result == CWBPE_BUSY);
        if (result >= 0 && (call % 3 || cwbpe_session_undo(self->shared, &receipt) != CWBPE_OK))
            self->appended += 4;
        if (call % 10 == 0) CHECK(swell(self->shared) < 0);
        cwbpe_session_trim(self->shared);
        result = read_shared(self->shared, call);
        CHECK(result >= 0 || result == CWBPE_BUSY || result == CWBPE_BAD_LENGTH);
    }
    uint8_t script[200];
    random_script(self->seed, script, sizeof script);
    run_script(self->sample, script, sizeof script, NULL, &self->own_session);
    return NULL;
}

static void check_whole(const cwbpe_tokenizer *tokenizer, cwbpe_session *shared, int64_t appended) {
    cwbpe_session *fresh;
    cwbpe_block seen, expected;
    CHECK(cwbpe_session_new(tokenizer, 0, &fresh) == CWBPE_OK);
    for (; appended > 0; appended -= 4) CHECK(cwbpe_session_append(fresh, "ab c", 4, NULL) >= 0);
    CHECK(!cwbpe_session_ids(shared, 0, INT32_MAX, &seen));
    CHECK(!cwbpe_session_ids(fresh, 0, INT32_MAX, &expected));
    CHECK(seen.size == expected.size && memcmp(seen.data, expected.data, seen.size) == 0);
    cwbpe_block_free(&seen);
    cwbpe_block_free(&expected);
    cwbpe_session_free(fresh);
}

static bool works_in_child(cwbpe_session *session) {
    pid_t child = fork();
    if (child == 0) {
        alarm(60);
        _exit(read_shared(session, 2) < 0 || read_shared(session, 3) < 0 ||
              cwbpe_session_append(session, "a", 1, NULL) < 0);
    }
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && WIFEXITED(status));
    return WEXITSTATUS(status) == 0;
}

/* This thread stands for those that a child does not have. */
static void check_forks(cwbpe_session *session) {
    CHECK(session_share(session) == CWBPE_OK);
    CHECK(cwbpe_session_append(session, "a", 1, NULL) == CWBPE_BUSY);
    CHECK(session_glance(session) == CWBPE_OK);
    CHECK(works_in_child(session));
    session->stale = true; /* as if the glance were mending it */
    CHECK(!works_in_child(session));
    session_leave(session, CWBPE_OK);
    session_unshare(session, CWBPE_OK);
}

int main(void) {
    uint64_t digest = 0;
    batch_threads = 3;
    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        loaded subject;
        cwbpe_session *shared, *only_read;
        pthread_t threads[THREADS];
        worker workers[THREADS];
        int64_t appended = 0;
        CHECK(!load_sample(&SAMPLES[i], &subject) &&
              !cwbpe_session_new(subject.tokenizer, 0, &shared));
        CHECK(!cwbpe_session_new(subject.tokenizer, 0, &only_read));
        for (int call = 0; call < CALLS; call++)
            CHECK(cwbpe_session_append(only_read, "ab c", 4, NULL) >= 0);
        only_read->stale = true; /* as after a failed edit: the first reader has to mend it */
        for (size_t t = 0; t < THREADS; t++) {
            workers[t] = (worker){&subject, shared, only_read, i << 8 | t, 0, {0}};
            CHECK(pthread_create(&threads[t], NULL, work, &workers[t]) == 0);
        }
        for (size_t t = 0; t < THREADS; t++) {
            CHECK(pthread_join(threads[t], NULL) == 0);
            appended += workers[t].appended;
            digest += workers[t].own_session.digest;
        }
        check_whole(subject.tokenizer, shared, appended);
        check_whole(subject.tokenizer, only_read, 4 * CALLS);
        check_forks(only_read);
        cwbpe_session_free(only_read);
        cwbpe_session_free(shared);
        unload_sample(&subject);
    }
    printf("%zu samples\n", SAMPLE_COUNT);
    print_digest(digest);
    return 0;
}
