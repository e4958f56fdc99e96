/* libFuzzer target: the first byte chooses a tokenizer, and the rest is a script of edits. */
#include "script.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static loaded samples[256];
    if (!size) return 0;
    size_t index = data[0] % SAMPLE_COUNT;
    if (!samples[index].tokenizer) CHECK(load_sample(&SAMPLES[index], &samples[index]) == CWBPE_OK);
    run_script(&samples[index], data + 1, size - 1, NULL, &(outcome){0});
    return 0;
}
