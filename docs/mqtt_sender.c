/* An MQTT sender for a microcontroller, in the format of mqtt.md.
 * publish() stands for your MQTT library. Check that its buffer holds a whole message. */
#include <stdint.h>
#include <stdio.h>

enum { CHANNELS = 2, ROWS = 16 };
void publish(const char *topic, const void *payload, size_t size, int retain);

static struct __attribute__((packed)) {
    char magic[2];
    uint8_t version, type;
    uint16_t channels, rows;
    uint32_t sender, reserved;
    uint64_t index;
    double time; /* 8 bytes. Where a double has 4, use a uint64_t of 0 */
    int16_t values[ROWS][CHANNELS];
} block = {.magic = {'S', 'R'}, .version = 1, .type = 2, .channels = CHANNELS, .rows = ROWS};

void on_boot(uint32_t random_number) { block.sender = random_number | 1; }

void on_connect(void) {
    char text[160];
    int size = snprintf(text, sizeof text,
        "{\"version\":1,\"fs\":256,\"labels\":[\"C3\",\"C4\"],\"unit\":\"uV\",\"scale\":0.25,\"sender\":%lu}",
        (unsigned long)block.sender);
    publish("eeg/bed1/info", text, size, 1);
}

void on_sample(const int16_t counts[CHANNELS]) {
    static int row;
    for (int channel = 0; channel < CHANNELS; channel++) block.values[row][channel] = counts[channel];
    if (++row == ROWS) {
        publish("eeg/bed1", &block, sizeof block, 0);
        block.index += ROWS; /* also when the broker is away */
        row = 0;
    }
}
