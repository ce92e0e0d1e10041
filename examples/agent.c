/* An agent in C, which needs only docs/protocol.md and libzmq.
 *
 *     cc -O2 -o agent agent.c -lzmq -lm
 *     bandit-market check -- ./agent
 *     bandit-market run --agent-policy a=exec:./agent
 *
 * It plays UCB, and counts a block as a reward of 0. Arrays are copied as they lie in memory,
 * so it is for little-endian machines.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

enum { MAX_LANES = 4096, MAX_TEXT = 1000, SESSION_BYTES = 16, PATIENCE_SECONDS = 60 };

static void die(const char *why) {
    fprintf(stderr, "agent: %s\n", why);
    exit(1);
}

/* ---- Writing msgpack. The widest form of a value is always valid. ---- */

static uint8_t request[2 * MAX_LANES + 2 * MAX_TEXT];
static size_t request_size;

static void put_head(uint8_t tag, uint64_t number, int bytes) {
    request[request_size++] = tag;
    while (bytes--) request[request_size++] = (uint8_t)(number >> 8 * bytes);
}

static void put_run(uint8_t tag, const void *data, size_t size) {
    if (request_size + size + 64 > sizeof request) die("a request is too long");
    put_head(tag, size, 4);
    memcpy(request + request_size, data, size);
    request_size += size;
}

static void put_text(const char *text) { put_run(0xdb, text, strlen(text)); }
static void put_str(const char *key, const char *text) { put_text(key), put_text(text); }
static void put_int(const char *key, uint64_t n) { put_text(key), put_head(0xcf, n, 8); }
static void put_bin(const char *key, const void *data, size_t size) {
    put_text(key), put_run(0xc6, data, size);
}

/* ---- Reading msgpack: the server sends flat maps of str, bin, bool and ints from 0. ---- */

typedef struct {
    uint64_t number;     /* an int's or bool's value, or the length of a str or bin */
    const uint8_t *data; /* of a str or bin */
} Value;

static uint8_t reply[9 * MAX_LANES + 2 * MAX_TEXT];
static size_t reply_size, cursor;

static const uint8_t *take(uint64_t size) {
    if (size > reply_size - cursor) die("a reply is cut short");
    cursor += size;
    return reply + cursor - size;
}

static uint64_t take_number(int bytes) {
    uint64_t number = 0;
    while (bytes--) number = number << 8 | *take(1);
    return number;
}

static Value take_run(uint64_t size) { return (Value){size, take(size)}; }

static Value take_value(void) {
    uint8_t tag = *take(1);
    if (tag < 0x80) return (Value){tag, NULL};
    if (tag == 0xc2 || tag == 0xc3) return (Value){tag & 1, NULL};
    if (tag >= 0xcc && tag <= 0xcf) return (Value){take_number(1 << (tag - 0xcc)), NULL};
    if (tag >= 0xa0 && tag <= 0xbf) return take_run(tag & 0x1f);
    if (tag >= 0xd9 && tag <= 0xdb) return take_run(take_number(1 << (tag - 0xd9)));
    if (tag < 0xc4 || tag > 0xc6) die("a reply holds a value of an unknown kind");
    return take_run(take_number(1 << (tag - 0xc4)));
}

static int is(Value value, const char *text) {
    return value.data && value.number == strlen(text) && !memcmp(value.data, text, value.number);
}

static Value field(const char *name) {
    cursor = 0;
    for (int left = *take(1) & 0x0f; left; left--) {
        Value key = take_value(), value = take_value();
        if (is(key, name)) return value;
    }
    die("a reply lacks a field");
    return (Value){0, NULL};
}

/* ---- The policy. Each lane has its own statistics, and reads no other's. ---- */

typedef struct {
    double tries, rewards;
} Arm;

static size_t lanes, arms;
static uint64_t round_due;
static Arm *statistics; /* lanes x arms */
static int16_t chosen[MAX_LANES];

static void start_batch(void) {
    lanes = field("seeds").number / 8; /* UCB draws nothing, so only their number matters */
    arms = field("arms").number;
    round_due = 1;
    free(statistics);
    if (lanes > MAX_LANES || !(statistics = calloc(lanes * arms, sizeof(Arm))))
        die("the batch is too large");
}

static void learn(void) {
    Value rewards = field("rewards");
    if (!rewards.data || rewards.number != lanes * sizeof(double)) die("rewards do not fit");
    for (size_t lane = 0; lane < lanes; lane++) {
        double reward;
        memcpy(&reward, rewards.data + lane * sizeof reward, sizeof reward);
        Arm *arm = &statistics[lane * arms + chosen[lane]];
        arm->tries += 1;
        arm->rewards += reward;
    }
    round_due += field("rounds").number;
}

static double ucb(Arm arm) {
    return arm.tries ? arm.rewards / arm.tries + sqrt(2 * log(round_due) / arm.tries) : INFINITY;
}

static int16_t choose(const Arm *lane) {
    size_t best = 0;
    for (size_t arm = 1; arm < arms; arm++)
        if (ucb(lane[arm]) > ucb(lane[best])) best = arm;
    return (int16_t)best;
}

/* ---- The conversation. ---- */

static void *context, *server;
static uint8_t session[SESSION_BYTES];
static uint64_t seq;

static void begin(const char *type, int more_fields) {
    request_size = 0;
    put_head(0xde, 2 + more_fields, 2);
    put_str("type", type);
    put_bin("session", session, sizeof session);
}

static void send_request(void) { zmq_send(server, request, request_size, ZMQ_DONTWAIT); }

static void hello(void) {
    const char *endpoint = getenv("MARKET_ENDPOINT"), *claim = getenv("MARKET_CLAIM");
    int second = 1000;
    if (server) zmq_close(server);
    server = zmq_socket(context, ZMQ_DEALER);
    zmq_setsockopt(server, ZMQ_RCVTIMEO, &second, sizeof second);
    zmq_setsockopt(server, ZMQ_LINGER, &second, sizeof second);
    if (!endpoint || zmq_connect(server, endpoint)) die("MARKET_ENDPOINT must name the server");

    FILE *randomness = fopen("/dev/urandom", "rb");
    if (!randomness || !fread(session, sizeof session, 1, randomness)) die("no /dev/urandom");
    fclose(randomness);

    seq = 0;
    begin("hello", claim ? 4 : 3);
    put_int("version", 1);
    put_str("feedback", "own");
    put_str("policy", "ucb-in-c");
    if (claim) put_str("claim", claim);
}

static void propose(void) {
    for (size_t lane = 0; lane < lanes; lane++) chosen[lane] = choose(statistics + lane * arms);
    begin("propose", 4);
    put_int("seq", ++seq);
    put_int("round", round_due);
    put_bin("arms", chosen, lanes * sizeof *chosen);
    put_int("hold", 1);
}

/* Sends the request, again after each silent second, and returns the type of its answer. */
static Value exchange(void) {
    send_request();
    for (int silence = 0; silence < PATIENCE_SECONDS;) {
        int size = zmq_recv(server, reply, sizeof reply, 0);
        if (size < 0) {
            silence++;
            send_request();
            continue;
        }
        if ((reply_size = size) > sizeof reply) die("a reply is too long");
        Value type = field("type");
        if (is(type, "error")) {
            Value detail = field("detail");
            fprintf(stderr, "%.*s\n", (int)detail.number, (const char *)detail.data);
            die("the server refused a request");
        }
        if (field("seq").number == seq && !is(type, "wait")) return type;
        silence = 0;
    }
    die("the server is silent");
    return (Value){0, NULL};
}

int main(void) {
    context = zmq_ctx_new();
    hello();
    for (Value type = exchange(); !is(type, "end"); type = exchange()) {
        if (is(type, "rejoin")) {
            hello();
            continue;
        }
        if (is(type, "start")) start_batch();
        else learn();
        propose();
    }
    begin("bye", 0);
    send_request();
    zmq_close(server);
    zmq_ctx_term(context);
    return field("finished").number ? 0 : 1;
}
