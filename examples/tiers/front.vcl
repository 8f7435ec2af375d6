vcl 4.1;

backend inner {
	.host = "127.0.0.1:8081";
	.first_byte_timeout = 53s;
}

# xds cache-config varnish front -f pools.yaml > ringkeeper.vcl
include "ringkeeper.vcl";
include "cache.vcl";
