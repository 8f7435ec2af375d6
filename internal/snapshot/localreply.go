package snapshot

import (
	"net/http"
	"strconv"

	accesslogv3 "github.com/envoyproxy/go-control-plane/envoy/config/accesslog/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	hcmv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	matcherv3 "github.com/envoyproxy/go-control-plane/envoy/type/matcher/v3"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"ringkeeper/internal/config"
)

// meantStatusHeader tells envoy/irregular.lua which status to restore.
const meantStatusHeader = "x-ringkeeper-status"

// localReplies keeps a client from turning one of Envoy's own answers into an empty
// 200, which a cache in front would store in place of the page, and gives its
// errors their pages. The first mapper that matches applies.
func localReplies(pages config.ErrorPages) *hcmv3.LocalReplyConfig {
	noStore := setHeader("cache-control", "no-store")
	// For an answer that replaces one which a filter was holding, and so bypasses the script.
	noStoreByDefault := setHeader("cache-control", "no-store")
	noStoreByDefault.AppendAction = corev3.HeaderValueOption_ADD_IF_ABSENT

	mappers := []*hcmv3.ResponseMapper{
		{
			Filter:       ifAll(declinedWebSocket(), falselyGRPC()),
			HeadersToAdd: []*corev3.HeaderValueOption{noStore, setHeader(meantStatusHeader, strconv.Itoa(http.StatusBadGateway))},
		},
		{
			Filter:       declinedWebSocket(),
			StatusCode:   count(http.StatusBadGateway),
			HeadersToAdd: []*corev3.HeaderValueOption{noStore},
		},
		{
			Filter:       falselyGRPC(),
			HeadersToAdd: []*corev3.HeaderValueOption{noStoreByDefault, setHeader(meantStatusHeader, "%RESPONSE_CODE%")},
		},
	}
	for _, status := range config.ErrorStatuses {
		if page := pages.For(status); page != "" {
			mappers = append(mappers, errorPage(status, page))
		}
	}
	return &hcmv3.LocalReplyConfig{Mappers: mappers}
}

// errorPage applies to an answer with a response flag, which a route's own fixed answer lacks.
func errorPage(status int, page string) *hcmv3.ResponseMapper {
	flagged := &accesslogv3.AccessLogFilter{FilterSpecifier: &accesslogv3.AccessLogFilter_ResponseFlagFilter{
		ResponseFlagFilter: &accesslogv3.ResponseFlagFilter{},
	}}
	return &hcmv3.ResponseMapper{
		Filter: ifAll(ifStatus(accesslogv3.ComparisonFilter_EQ, uint32(status)), flagged),
		Body:   inline(page), // and not the format, in which the page's text would have meanings
		BodyFormatOverride: &corev3.SubstitutionFormatString{
			Format:      &corev3.SubstitutionFormatString_TextFormatSource{TextFormatSource: inline("%LOCAL_REPLY_BODY%")},
			ContentType: contentType(page),
		},
		HeadersToAdd: []*corev3.HeaderValueOption{setHeader("cache-control", "no-store")},
	}
}

// declinedWebSocket holds where a member has answered a WebSocket's handshake with
// an ordinary page. Envoy passes on that page's status and headers without its body.
func declinedWebSocket() *accesslogv3.AccessLogFilter {
	handshake := header("upgrade", &matcherv3.StringMatcher{
		MatchPattern: &matcherv3.StringMatcher_Contains{Contains: webSocket},
		IgnoreCase:   true,
	})
	return ifAll(ifHeader(handshake), ifStatus(accesslogv3.ComparisonFilter_GE, 200), ifStatus(accesslogv3.ComparisonFilter_LE, 299))
}

// falselyGRPC holds for a request that has gRPC's content type, and is no gRPC call.
// A call is a POST with "TE: trailers", a header that no cache passes on.
func falselyGRPC() *accesslogv3.AccessLogFilter {
	isTrue := &matcherv3.ValueMatcher{MatchPattern: &matcherv3.ValueMatcher_BoolMatch{BoolMatch: true}}
	noted := &accesslogv3.AccessLogFilter{FilterSpecifier: &accesslogv3.AccessLogFilter_MetadataFilter{
		MetadataFilter: &accesslogv3.MetadataFilter{Matcher: claimsGRPC(isTrue), MatchIfKeyNotFound: wrapperspb.Bool(false)},
	}}
	hasType := ifHeader(header("content-type", hasPrefix(grpcContentType)))
	notPost := ifHeader(not(header(":method", equals(http.MethodPost))))
	noTrailers := ifHeader(not(header("te", equals("trailers"))))
	return ifAll(ifAny(noted, hasType), ifAny(notPost, noTrailers))
}
