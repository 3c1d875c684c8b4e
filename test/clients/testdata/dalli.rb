# frozen_string_literal: true

# Dalli in its default protocol: binary before version 5, and meta from then on.

require 'dalli'

def same(got, want)
  raise "got #{got.inspect}, want #{want.inspect}" unless got == want
end

puts "Dalli #{Dalli::VERSION}"
client = Dalli::Client.new("127.0.0.1:#{ARGV.fetch(0)}")
spread = (0...30).to_h { |i| ["#{i}:spread", "value #{i}"] }

same client.version.values.grep(/\A\d+\.\d+/).size, 1
spread.each { |key, value| client.set(key, value) }
same client.get_multi(*spread.keys, 'absent'), spread
same client.stats.values.first['curr_items'], '30'

same client.incr('count', 1, 3600, 10), 10
same client.incr('count', 5), 15
same client.add('count', 'refused'), false
same client.fetch('computed') { [1, 2] }, [1, 2]
client.cas('computed') { |list| list + [3] }
same client.touch('computed', 3600), true
same client.gat('computed', 3600), [1, 2, 3]

# Inside this block the writes are quiet, and one of them fails.
client.multi do
  spread.each_key { |key| client.delete(key) }
  client.delete('absent')
end
same client.get_multi(*spread.keys), {}
