/* ---- Lines of text for a console */

static char *put_text(char *to, const char *text)
{
    while (*text) {
        *to++ = *text++;
    }
    return to;
}

/* In hexadecimal, with no leading zeros beyond so many digits. */
static char *put_hex(char *to, const char *before, uint32_t x, int digits)
{
    to = put_text(to, before);
    for (int k = 7; k >= 0; k--) {
        const int digit = (int)(x >> 4 * k & 0xFu);
        if (k < digits || x >> 4 * k) {
            *to++ = (char)(digit < 10 ? '0' + digit : 'a' + digit - 10);
        }
    }
    return to;
}

/* As the bits of a float32, which is exact and needs no printf. What is not usable becomes a NaN. */
static char *put_reals(char *to, const pbc_real *x, int count)
{
    for (int i = 0; i < count; i++) {
        union { float number; uint32_t bits; } value;
        value.number = (float)x[i];
        to = put_hex(to, " ", is_usable(x[i]) ? value.bits : 0x7FC00000u, 8);
    }
    return to;
}

/* The CRC-32 of a text, carried on from that of what came before. */
static uint32_t crc_of(uint32_t before, const char *text, const char *end)
{
    uint32_t crc = ~before;
    while (text < end) {
        crc ^= (unsigned char)*text++;
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ (crc & 1u ? 0xEDB88320u : 0);
        }
    }
    return ~crc;
}
