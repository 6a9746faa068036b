<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Check and accept a listening report">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="msg" regexp="^MESSAGE sip:mbms@pf.example.org SIP/2.0" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="Accept-Contact:" regexp="icsi.mcptt.;require;explicit" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="P-Preferred-Service:" regexp="urn:urn-7:3gpp-service.ims.icsi.mcptt" check_it="true" assign_to="found"/>
      <ereg search_in="hdr" header="P-Preferred-Identity:" regexp="sip:alice@ims.example.org" check_it="true" assign_to="found"/>
      <ereg search_in="body" regexp=">listening.*00000100F110.*sip:alice@mcptt.example.org" check_it="true" assign_to="found"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <Reference variables="found"/>
</scenario>
