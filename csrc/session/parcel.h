/* A *parcel*: some consecutive texts of a batch, which one thread encodes into one array. */
#ifndef CWBPE_PARCEL_H
#define CWBPE_PARCEL_H

#include "session/session.h"

enum { PARCEL_TEXTS = TUNED(512, 5) };

typedef struct {
    const cwbpe_source *texts;
    uint32_t count;
    word_vec ids;
    word_vec ends; /* of each text's ids. After a failure, those of the texts before the bad one. */
} parcel;

/* Uses a one-shot session, whatever that holds. */
cwbpe_status parcel_encode(parcel *group, cwbpe_session *session, uint32_t options);
void parcel_free(parcel *group);

#endif
