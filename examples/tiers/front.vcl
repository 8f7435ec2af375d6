vcl 4.1;

backend inner {
	.host = "127.0.0.1:8081";
	.first_byte_timeout = 53s;
}

include "cache.vcl";
