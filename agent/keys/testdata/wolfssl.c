/* wolfSSL as a test oracle for ECCSI and SAKKE.
 *
 *   wolfssl kms SIGNER RECEIVER           prints KPAK, SSK, PVT, Z and RSK
 *   wolfssl encapsulate Z RECEIVER SSV    prints the SAKKE data
 *   wolfssl sign KPAK SIGNER SSK PVT M    prints the signature
 *   wolfssl open KPAK SIGNER M SIGNATURE Z RECEIVER RSK DATA ROUNDS
 *       prints the SSV, then the CPU nanoseconds of ROUNDS further openings
 */
#include <wolfssl/options.h> /* must come first */

#include <time.h>
#include <wolfssl/wolfcrypt/eccsi.h>
#include <wolfssl/wolfcrypt/sakke.h>

#include "oracle.h"

#define HASH WC_HASH_TYPE_SHA256
enum { SSV_SIZE = 16, POINT_SIZE = 257, WARM_UP_ROUNDS = 3 };

static WC_RNG rng;
static EccsiKey eccsi;
static SakkeKey sakke;
static mp_int ssk;
static ecc_point *pvt, *rsk;

/* Prints what an encoder wrote to out and size. */
#define PRINT(call)               \
    do {                          \
        byte out[POINT_SIZE];     \
        word32 size = sizeof out; \
        CHECK(call);              \
        print(out, size);         \
    } while (0)

static void set_signer(const octets *id)
{
    byte hash[WC_MAX_DIGEST_SIZE], size = sizeof hash;
    CHECK(wc_HashEccsiId(&eccsi, HASH, id->data, id->size, pvt, hash, &size));
    CHECK(wc_SetEccsiHash(&eccsi, hash, size));
}

static void set_receiver(const octets *z, const octets *id)
{
    CHECK(wc_ImportSakkePublicKey(&sakke, z->data, z->size, 0));
    CHECK(wc_SetSakkeIdentity(&sakke, id->data, id->size));
}

static void run_kms(const octets *signer, const octets *receiver)
{
    CHECK(wc_MakeEccsiKey(&eccsi, &rng));
    CHECK(wc_MakeEccsiPair(&eccsi, &rng, HASH, signer->data, signer->size, &ssk, pvt));
    CHECK(wc_MakeSakkeKey(&sakke, &rng));
    CHECK(wc_MakeSakkeRsk(&sakke, receiver->data, receiver->size, rsk));
    PRINT(wc_ExportEccsiPublicKey(&eccsi, out, &size, 0));
    PRINT((size = 32, wc_EncodeEccsiSsk(&eccsi, &ssk, out, &size)));
    PRINT(wc_EncodeEccsiPvt(&eccsi, pvt, out, &size, 0));
    PRINT(wc_ExportSakkePublicKey(&sakke, out, &size, 0));
    PRINT(wc_EncodeSakkeRsk(&sakke, rsk, out, &size, 0));
}

static void run_encapsulate(const octets *z, const octets *id, const octets *ssv)
{
    byte data[POINT_SIZE + SSV_SIZE];
    word16 size = POINT_SIZE;
    set_receiver(z, id);
    memcpy(data + POINT_SIZE, ssv->data, SSV_SIZE);
    CHECK(wc_MakeSakkeEncapsulatedSSV(&sakke, HASH, data + POINT_SIZE, SSV_SIZE, data, &size));
    print(data, sizeof data);
}

static void run_sign(const octets *kpak, const octets *id, const octets *secret, const octets *token, const octets *m)
{
    CHECK(wc_ImportEccsiPublicKey(&eccsi, kpak->data, kpak->size, 0));
    CHECK(wc_DecodeEccsiSsk(&eccsi, secret->data, secret->size, &ssk));
    CHECK(wc_DecodeEccsiPvt(&eccsi, token->data, token->size, pvt));
    CHECK(wc_SetEccsiPair(&eccsi, &ssk, pvt));
    set_signer(id);
    PRINT(wc_SignEccsiHash(&eccsi, &rng, HASH, m->data, m->size, out, &size));
}

static long long cpu_nanoseconds(void)
{
    struct timespec t;
    CHECK(clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &t));
    return t.tv_sec * 1000000000LL + t.tv_nsec;
}

static void run_open(const octets *a)
{
    const octets *kpak = a, *signer = a + 1, *m = a + 2, *signature = a + 3;
    const octets *z = a + 4, *receiver = a + 5, *key = a + 6, *data = a + 7;
    int rounds = a[8].data[0];

    CHECK(wc_ImportEccsiPublicKey(&eccsi, kpak->data, kpak->size, 0));
    set_receiver(z, receiver);
    CHECK(wc_DecodeSakkeRsk(&sakke, key->data, key->size, rsk));
    CHECK(wc_SetSakkeRsk(&sakke, rsk, NULL, 0));
    CHECK(wc_MakeSakkePointI(&sakke, receiver->data, receiver->size));

    byte ssv[SSV_SIZE];
    long long start = 0;
    for (int round = -WARM_UP_ROUNDS; round < rounds; round++) {
        if (round <= 0)
            start = cpu_nanoseconds();
        int verified = 0;
        CHECK(wc_DecodeEccsiPvtFromSig(&eccsi, signature->data, signature->size, pvt));
        set_signer(signer);
        CHECK(wc_VerifyEccsiHash(&eccsi, HASH, m->data, m->size, signature->data, signature->size, &verified));
        CHECK(!verified);
        memcpy(ssv, data->data + POINT_SIZE, SSV_SIZE);
        CHECK(wc_DeriveSakkeSSV(&sakke, HASH, ssv, SSV_SIZE, data->data, POINT_SIZE));
    }
    long long spent = cpu_nanoseconds() - start;
    print(ssv, SSV_SIZE);
    printf("%016llx\n", spent);
}

int main(int argc, char **argv)
{
    static octets a[9];
    int count = argc - 2;
    CHECK(count < 0 || count > 9);
    for (int i = 0; i < count; i++)
        a[i] = decode(argv[i + 2]);

    CHECK(wolfCrypt_Init());
    CHECK(wc_InitRng(&rng));
    CHECK(wc_InitEccsiKey(&eccsi, NULL, INVALID_DEVID));
    CHECK(wc_InitSakkeKey_ex(&sakke, 128, ECC_SAKKE_1, NULL, INVALID_DEVID));
    CHECK(mp_init(&ssk));
    pvt = wc_ecc_new_point();
    rsk = wc_ecc_new_point();

    if (strcmp(argv[1], "kms") == 0 && count == 2)
        run_kms(a, a + 1);
    else if (strcmp(argv[1], "encapsulate") == 0 && count == 3)
        run_encapsulate(a, a + 1, a + 2);
    else if (strcmp(argv[1], "sign") == 0 && count == 5)
        run_sign(a, a + 1, a + 2, a + 3, a + 4);
    else if (strcmp(argv[1], "open") == 0 && count == 9)
        run_open(a);
    else
        return 2;
    return 0;
}
