/* libsrtp as a test oracle for SRTCP under AEAD_AES_128_GCM with an MKI.
 *
 *   srtp2 encrypt|authenticate|open KEY_AND_SALT MKI PACKET...
 */
#include <srtp2/srtp.h>

#include "oracle.h"

int main(int argc, char **argv)
{
    CHECK(argc < 5);
    int opening = strcmp(argv[1], "open") == 0;
    octets key = decode(argv[2]), mki = decode(argv[3]);
    srtp_master_key_t master = {key.data, mki.data, mki.size}, *masters[] = {&master};

    srtp_policy_t policy = {.keys = masters, .num_master_keys = 1};
    policy.ssrc.type = opening ? ssrc_any_inbound : ssrc_any_outbound;
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
    if (strcmp(argv[1], "authenticate") == 0)
        policy.rtcp.sec_serv = sec_serv_auth;

    srtp_t session;
    CHECK(srtp_init());
    CHECK(srtp_create(&session, &policy));
    for (int i = 4; i < argc; i++) {
        octets packet = decode(argv[i]);
        int size = packet.size;
        if (opening)
            CHECK(srtp_unprotect_rtcp_mki(session, packet.data, &size, 1));
        else
            CHECK(srtp_protect_rtcp_mki(session, packet.data, &size, 1, 0));
        print(packet.data, size);
    }
    return 0;
}
