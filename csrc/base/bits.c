#include "base/bits.h"

/* Each level decides one bit, from the highest, and a set one goes before those listed so far. */
#define BIT0(...)                                                                                  \
    {__VA_ARGS__}, {                                                                               \
        0, __VA_ARGS__                                                                             \
    }
#define BIT1(...) BIT0(__VA_ARGS__), BIT0(1, __VA_ARGS__)
#define BIT2(...) BIT1(__VA_ARGS__), BIT1(2, __VA_ARGS__)
#define BIT3(...) BIT2(__VA_ARGS__), BIT2(3, __VA_ARGS__)
#define BIT4(...) BIT3(__VA_ARGS__), BIT3(4, __VA_ARGS__)
#define BIT5(...) BIT4(__VA_ARGS__), BIT4(5, __VA_ARGS__)
#define BIT6(...) BIT5(__VA_ARGS__), BIT5(6, __VA_ARGS__)

/* Without bit 7 a row has room for a spare 0, which keeps its list from being empty. */
const uint16_t BIT_PLACES[256][8] = {BIT6(0), BIT6(7)};

#define COUNT2(n) n, n + 1, n + 1, n + 2
#define COUNT4(n) COUNT2(n), COUNT2(n + 1), COUNT2(n + 1), COUNT2(n + 2)
#define COUNT6(n) COUNT4(n), COUNT4(n + 1), COUNT4(n + 1), COUNT4(n + 2)

const uint8_t BIT_COUNTS[256] = {COUNT6(0), COUNT6(1), COUNT6(1), COUNT6(2)};
