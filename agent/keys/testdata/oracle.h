/* What the oracles share: hexadecimal arguments in, hexadecimal lines out. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Both libraries return zero for success. */
#define CHECK(call)                                          \
    do {                                                     \
        int status = (call);                                 \
        if (status != 0) {                                   \
            fprintf(stderr, "%s gave %d\n", #call, status);  \
            exit(1);                                         \
        }                                                    \
    } while (0)

typedef struct {
    unsigned char data[4096];
    unsigned int size;
} octets;

static octets decode(const char *hex)
{
    octets o = {.size = strlen(hex) / 2};
    CHECK(o.size > sizeof o.data / 2); /* leaves room to grow in place */
    for (unsigned int i = 0; i < o.size; i++)
        CHECK(sscanf(hex + 2 * i, "%2hhx", &o.data[i]) != 1);
    return o;
}

static void print(const unsigned char *data, unsigned int size)
{
    for (unsigned int i = 0; i < size; i++)
        printf("%02x", data[i]);
    printf("\n");
}
