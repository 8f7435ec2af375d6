vcl 4.1;

backend back {
	.host = "127.0.0.1:8082";
	.first_byte_timeout = 23s;
}

# xds cache-config varnish shield -f pools.yaml > ringkeeper.vcl
include "ringkeeper.vcl";
include "cache.vcl";
