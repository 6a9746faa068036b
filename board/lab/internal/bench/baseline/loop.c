/* The least that a relay can do: receive a datagram and send it on.
 *
 *   loop PORT SINK_PORT           one socket for all groups, and a blocking recv
 *   loop PORT SINK_PORT GROUP...  a socket for each group, and epoll
 *
 * Another process must have joined the groups. */
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/socket.h>

enum { RECEIVE_BUFFER = 256 << 10 /* as mbmsd's */, MAX_EVENTS = 64 };

static int must(int result, const char *what) {
	if (result < 0) {
		perror(what);
		exit(1);
	}
	return result;
}

static int udp(const char *host, const char *port, int (*attach)(int, const struct sockaddr *, socklen_t)) {
	struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(atoi(port)), .sin_addr.s_addr = inet_addr(host)};
	int fd = must(socket(AF_INET, SOCK_DGRAM, 0), "socket"), size = RECEIVE_BUFFER;
	must(setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof size), "SO_RCVBUF");
	must(attach(fd, (struct sockaddr *)&address, sizeof address), host);
	return fd;
}

static void relay(int in, int out) {
	char packet[4096];
	ssize_t length = recv(in, packet, sizeof packet, 0);
	if (length >= 0)
		send(out, packet, length, 0);
}

int main(int argc, char **argv) {
	if (argc < 3)
		return 2;
	int out = udp("127.0.0.1", argv[2], connect);
	if (argc == 3)
		for (int in = udp("0.0.0.0", argv[1], bind);;)
			relay(in, out);

	int epoll = must(epoll_create1(0), "epoll_create1");
	for (int i = 3; i < argc; i++) {
		struct epoll_event in = {.events = EPOLLIN, .data.fd = udp(argv[i], argv[1], bind)};
		must(epoll_ctl(epoll, EPOLL_CTL_ADD, in.data.fd, &in), "epoll_ctl");
	}
	for (struct epoll_event ready[MAX_EVENTS];;)
		for (int i = 0, n = epoll_wait(epoll, ready, MAX_EVENTS, -1); i < n; i++)
			relay(ready[i].data.fd, out);
}
