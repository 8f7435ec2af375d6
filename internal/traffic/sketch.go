package traffic

import (
	"cmp"
	"slices"
	"strings"
)

const (
	// sketchSize is the most URLs that a sketch holds. Any with over 1/65 of the samples is among them.
	sketchSize = 64
	// enoughSamples is how many the hot URLs should rest on. Older seconds are used only to reach it.
	enoughSamples = 150
	// maxSecondWeight bounds the samples that one second counts as. Otherwise the second in
	// which traffic rose, before the sampling rate fell, would outweigh all that follow.
	maxSecondWeight = 50
)

// sketch finds the most frequent URLs among a pool's samples of one second, by the
// algorithm of Misra and Gries. Its counts are never too high.
type sketch struct {
	samples int
	entries map[Target]*sketchEntry
}

type sketchEntry struct {
	// count decides when the entry is dropped.
	count int
	// seen counts the samples since the entry was made, and reads those of them that were GET or HEAD.
	seen, reads int
	member      string
}

func (s *sketch) add(target Target, member string, read bool) {
	s.samples++
	entry := s.entries[target]
	if entry == nil {
		if len(s.entries) == sketchSize {
			s.decrementAll()
			return
		}
		if s.entries == nil {
			s.entries = map[Target]*sketchEntry{}
		}
		entry = &sketchEntry{}
		s.entries[target] = entry
	}
	entry.count++
	entry.seen++
	entry.member = member
	if read {
		entry.reads++
	}
}

func (s *sketch) decrementAll() {
	for target, entry := range s.entries {
		entry.count--
		if entry.count == 0 {
			delete(s.entries, target)
		}
	}
}

// hotList is a pool's busiest URLs, with the number of samples that their shares rest on.
type hotList struct {
	URLs    []HotURL `json:"urls,omitempty"`
	Samples int      `json:"samples,omitempty"`
}

// hottest combines a pool's sketches, which are given newest first.
func hottest(pool string, sketches []*sketch) hotList {
	var mix hotMix
	for _, s := range sketches {
		if mix.weight >= enoughSamples {
			break
		}
		second := hotList{Samples: s.samples}
		for target, entry := range s.entries {
			second.URLs = append(second.URLs, HotURL{
				Target: target, Pool: pool, Member: entry.member,
				Share:     float64(entry.seen) / float64(s.samples),
				ReadShare: float64(entry.reads) / float64(s.samples),
			})
		}
		mix.add(second, float64(min(s.samples, maxSecondWeight)))
	}
	return mix.list()
}

// hotMix is a weighted mean of lists. The first list that has a URL names its member.
type hotMix struct {
	weight  float64
	samples int
	urls    map[Target]HotURL
}

func (m *hotMix) add(list hotList, weight float64) {
	if weight == 0 {
		return
	}
	if m.urls == nil {
		m.urls = map[Target]HotURL{}
	}
	m.weight += weight
	m.samples += list.Samples
	for _, url := range list.URLs {
		sum, found := m.urls[url.Target]
		if !found {
			sum = HotURL{Target: url.Target, Pool: url.Pool, Member: url.Member}
		}
		sum.Share += weight * url.Share
		sum.ReadShare += weight * url.ReadShare
		m.urls[url.Target] = sum
	}
}

func (m *hotMix) list() hotList {
	var urls []HotURL
	for _, url := range m.urls {
		url.Share /= m.weight
		url.ReadShare /= m.weight
		urls = append(urls, url)
	}
	slices.SortFunc(urls, func(a, b HotURL) int {
		if a.Share != b.Share {
			return cmp.Compare(b.Share, a.Share)
		}
		return cmp.Or(strings.Compare(a.Path, b.Path), strings.Compare(a.Host, b.Host))
	})
	return hotList{URLs: slices.Clone(urls[:min(len(urls), MaxHot)]), Samples: m.samples}
}
