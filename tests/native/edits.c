/* Random scripts on every sample, and then with each allocation failing in turn. */
#include "script.h"

bool fail_allocation(long allocation);
long live_allocations(void);

static long load_despite_failures(const sample *spec, loaded *out) {
    for (long allocation = 0, live = live_allocations();; allocation++) {
        fail_allocation(allocation);
        cwbpe_status status = load_sample(spec, out);
        if (!fail_allocation(-1)) {
            CHECK(status == CWBPE_OK);
            return allocation;
        }
        CHECK(status == CWBPE_NO_MEMORY);
        unload_sample(out);
        CHECK(live_allocations() == live);
    }
}

int main(void) {
    outcome total = {0};
    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        loaded subject;
        total.failures += load_despite_failures(&SAMPLES[i], &subject);
        for (uint64_t round = 0; round < 12; round++) {
            uint8_t script[500];
            fprintf(stderr, "sample %zu, round %d\n", i, (int)round);
            random_script(i << 8 | round, script, sizeof script);
            run_script(&subject, script, sizeof script, round < 2 ? fail_allocation : NULL, &total);
        }
        unload_sample(&subject);
        CHECK(live_allocations() == 0);
    }
    printf("%ld allocation failures\n", total.failures);
    print_digest(total.digest);
    return 0;
}
