/* One agent of plain consensus, on libmosquitto alone.
 *
 *   cc consensus_agent.c -o consensus_agent -lmosquitto
 *   ./consensus_agent LOGIN.json
 *
 * For a broker whose certificate is from a private authority, set CONSENSIM_CA_FILE to that authority's.
 * The messages are so regular that it searches them for keys, and needs no JSON library.
 */
#include <mosquitto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_COORDINATES = 16, LONGEST_TEXT = 4096 };

static char *ask_topic, *answer_topic;
static double x[MOST_COORDINATES], h;
static int dimension;
static long k = -1; /* the step of x, or -1 before the start */

/* What follows a key, such as "\"k\":", or NULL. */
static const char *after(const char *text, const char *key) {
    const char *found = strstr(text, key);
    return found ? found + strlen(key) : NULL;
}

/* Reads a list such as [1.5,2], and gives its length. */
static int read_list(const char *text, double *numbers) {
    int count = 0;
    char *end = (char *)text;
    while (*end != ']' && count < MOST_COORDINATES) numbers[count++] = strtod(end + 1, &end);
    return count;
}

static void step(const char *ask) {
    double gap[MOST_COORDINATES] = {0};
    for (const char *link = after(ask, "{\"id\":"); link; link = after(link, "{\"id\":")) {
        double weight = atof(after(link, ",\"a\":")), theirs[MOST_COORDINATES], own[MOST_COORDINATES];
        read_list(after(link, ",\"x\":"), theirs);
        /* Under a trigger or self-delay, the ask says which own value to take. */
        const char *given = after(link, "\"own\":{\"x\":");
        if (given) read_list(given, own);
        for (int axis = 0; axis < dimension; axis++) gap[axis] += weight * ((given ? own : x)[axis] - theirs[axis]);
    }
    for (int axis = 0; axis < dimension; axis++) x[axis] -= h * gap[axis];
}

static void on_message(struct mosquitto *client, void *unused, const struct mosquitto_message *message) {
    const char *ask = message->payload; /* the library ends it with a zero */
    if (!ask || !after(ask, "{\"k\":")) { /* which leaves {"stop":true} */
        mosquitto_disconnect(client);
        return;
    }
    long asked = atol(after(ask, "{\"k\":"));
    if (after(ask, ",\"x0\":")) {
        h = atof(after(ask, ",\"h\":"));
        dimension = read_list(after(ask, ",\"x0\":"), x);
    } else if (k < 0) {
        return; /* we came in midway, and wait to be given a start */
    } else if (asked > k) { /* an ask that is repeated gets the same answer */
        step(ask);
    }
    k = asked;

    char answer[LONGEST_TEXT];
    int length = sprintf(answer, "{\"k\":%ld,\"x\":", k);
    for (int axis = 0; axis < dimension; axis++) length += sprintf(answer + length, "%c%.17g", axis ? ',' : '[', x[axis]);
    length += sprintf(answer + length, "]}");
    mosquitto_publish(client, NULL, answer_topic, length, answer, 0, false);
}

static void on_connect(struct mosquitto *client, void *unused, int refusal) {
    if (refusal) {
        fprintf(stderr, "%s\n", mosquitto_connack_string(refusal));
        exit(1);
    }
    mosquitto_subscribe(client, NULL, ask_topic, 0);
}

/* A copy of the text under a key of the login, or else `otherwise`. */
static char *text_of(const char *login, const char *key, char *otherwise) {
    const char *text = after(login, key);
    return text ? strndup(text, strcspn(text, "\"")) : otherwise;
}

int main(int count, char **arguments) {
    char login[LONGEST_TEXT] = {0};
    FILE *file = count == 2 ? fopen(arguments[1], "r") : NULL;
    if (!file || !fread(login, 1, sizeof login - 1, file) || !after(login, "\"port\":")) {
        fprintf(stderr, "Give the login file of a run that is going on.\n");
        return 2;
    }
    ask_topic = text_of(login, "\"ask\": \"", NULL);
    answer_topic = text_of(login, "\"answer\": \"", NULL);

    mosquitto_lib_init();
    struct mosquitto *client = mosquitto_new(NULL, true, NULL);
    mosquitto_int_option(client, MOSQ_OPT_TCP_NODELAY, 1); /* or each answer may wait 40 ms */
    mosquitto_username_pw_set(client, text_of(login, "\"username\": \"", getenv("CONSENSIM_BROKER_USER")),
                              text_of(login, "\"password\": \"", getenv("CONSENSIM_BROKER_PASSWORD")));
    const char *authority = getenv("CONSENSIM_CA_FILE");
    if (after(login, "\"tls\": true") && (authority ? mosquitto_tls_set(client, authority, NULL, NULL, NULL, NULL)
                                                    : mosquitto_int_option(client, MOSQ_OPT_TLS_USE_OS_CERTS, 1))) {
        fprintf(stderr, "TLS could not be set up. Check CONSENSIM_CA_FILE.\n");
        return 2;
    }
    mosquitto_connect_callback_set(client, on_connect);
    mosquitto_message_callback_set(client, on_message);
    int failure = mosquitto_connect(client, text_of(login, "\"host\": \"", NULL), atoi(after(login, "\"port\":")), 60);
    if (!failure) failure = mosquitto_loop_forever(client, -1, 1);
    if (failure) fprintf(stderr, "%s\n", mosquitto_strerror(failure));
    return failure != 0;
}
