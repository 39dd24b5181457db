/* ---- Checksums, and lines of text for a console */

static uint32_t single_bits(pbc_real x)
{
    union { float number; uint32_t bits; } value;
    value.number = (float)x;
    return value.bits;
}

/* Carry a CRC-32 on over so many bits of x, the lowest first. */
static uint32_t add_to_crc(uint32_t before, uint32_t x, int bits)
{
    uint32_t crc = ~before ^ x;
    for (; bits > 0; bits--) {
        crc = (crc >> 1) ^ (crc & 1u ? 0xEDB88320u : 0);
    }
    return ~crc;
}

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
        to = put_hex(to, " ", is_usable(x[i]) ? single_bits(x[i]) : 0x7FC00000u, 8);
    }
    return to;
}

/* The CRC-32 of a text, carried on from that of what came before. */
static uint32_t crc_of(uint32_t crc, const char *text, const char *end)
{
    while (text < end) {
        crc = add_to_crc(crc, (unsigned char)*text++, 8);
    }
    return crc;
}

/* Close the line that has got as far as `end`: with its checksum, a line end and a final zero. */
static void end_line(const char *line, char *end)
{
    *put_text(put_hex(end, " *", crc_of(0, line, end), 8), "\r\n") = 0;
}
